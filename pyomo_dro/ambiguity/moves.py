"""The best move of a point up a linear function, where its length has a price or a limit.

`rates` are the sizes of the slopes, and `room` is how far each entry can go uphill: a finite number, and 0 where the
rate is. Entries lie along the last axis, and the other axes broadcast. A price has a last axis of length 1.
"""

import numpy as np


def priced_moves(rates: np.ndarray, room: np.ndarray, price: np.ndarray, norm: float, order: float) -> np.ndarray:
    """The sizes of the move that gains most, less the price times its length to the power `order`, which is 1 or 2."""
    rates, room = np.broadcast_arrays(rates, room)
    with np.errstate(all="ignore"):
        if order == 2 and (norm == 2 or rates.shape[-1] == 1):
            return np.fmin(rates / (2 * price), room)
        if order == 1 and (norm == 1 or rates.shape[-1] == 1):
            return room * (rates > price)
        if norm == 1:
            return _steepest_first(rates, room, rates / (2 * price))
        speeds, power = (np.where(rates > 0, rates, 1.0), 2) if norm == 2 else (np.ones(1), 1)
        rooms, moving = _as_they_stop(rates**power, room, speeds)
        if order == 2:
            time = np.fmin(rooms, moving / (2 * price)).max(axis=-1, keepdims=True)
        else:
            later = np.concatenate([moving[..., 1:], 0 * moving[..., :1]], axis=-1)
            times = np.sqrt(np.cumsum(rooms**2, axis=-1) / (price**2 - later)) if norm == 2 else rooms
            time = np.where(later < price**power, times, np.inf).min(axis=-1, keepdims=True)
            time = np.where(moving[..., :1] > price**power, time, 0.0)
        return np.minimum(time * speeds, room)


def limited_moves(rates: np.ndarray, room: np.ndarray, radius: float, norm: float) -> np.ndarray:
    """The sizes of the move of at most this length that gains most."""
    rates, room = np.broadcast_arrays(rates, np.minimum(room, radius))
    if norm == np.inf or rates.shape[-1] == 1:
        return room
    if norm == 1:
        return _steepest_first(rates, room, radius)
    speeds = np.where(rates > 0, rates, 1.0)
    rooms, moving = _as_they_stop(rates**2, room, speeds)
    left = np.maximum(radius**2 - np.cumsum(rooms**2, axis=-1) + rooms**2, 0)
    times = np.divide(left, moving, out=np.zeros_like(left), where=moving > 0)
    return np.minimum(np.sqrt(times.max(axis=-1, keepdims=True)) * speeds, room)


def _steepest_first(rates: np.ndarray, room: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    """Each entry in turn uses its room, until the whole move has that entry's length."""
    order = np.argsort(-rates, axis=-1)
    rooms, used = np.take_along_axis(room, order, axis=-1), np.zeros(room.shape)
    np.put_along_axis(used, order[..., 1:], np.cumsum(rooms, axis=-1)[..., :-1], axis=-1)
    return np.maximum(np.fmin(lengths - used, room), 0)


def _as_they_stop(weights: np.ndarray, room: np.ndarray, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rooms in the order in which the entries use them up, and the weight of those that move until then."""
    order = np.argsort(room / speeds, axis=-1)
    backwards = np.take_along_axis(weights, order[..., ::-1], axis=-1)
    return np.take_along_axis(room, order, axis=-1), np.cumsum(backwards, axis=-1)[..., ::-1]
