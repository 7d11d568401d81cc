import subprocess
import sys

for name in ("kernels", "rounds", "small", "scale", "commands", "feature_cache", "aggregation"):
    print(f"\npython -m benchmarks.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
