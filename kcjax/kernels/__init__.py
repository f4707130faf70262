"""Pure JAX functions over row-major blocks of samples. `kcjax.device` compiles and runs them."""
