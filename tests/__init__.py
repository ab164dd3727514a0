import os

# OpenMP reads this as it loads. Threads that spin while they wait crawl when the cores are shared.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
