"""Pure JAX functions over row-major blocks of samples. `device` compiles and runs them."""
