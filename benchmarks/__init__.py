"""Speed and memory beside peers. docs/benchmarks.md has the command and the figures."""
