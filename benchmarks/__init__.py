"""Speed, memory and real-data runs. Run each from the project's root: python -m benchmarks.NAME"""
