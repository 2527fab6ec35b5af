"""Speed beside peers, growth and memory. Run `python -m benchmarks [--write] [NAME ...]`."""
