"""Speed, memory and accuracy beside peers. Run ``python -m benchmarks`` in the checkout."""
