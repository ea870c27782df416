"""The simulation study in docs/study.md. Rerun it with `python -m benchmarks.study`."""
