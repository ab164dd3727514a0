"""The asv suite, the comparisons behind docs/benchmarks.md, and the workloads that both use."""
