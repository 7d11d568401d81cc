import subprocess
import sys

NAMES = "kernels", "rounds", "small", "scale", "commands", "feature_cache", "aggregation", "gpu"

for name in NAMES:
    print(f"\npython -m benchmarks.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
