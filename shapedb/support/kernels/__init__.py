"""How kernels are compiled and cached. Other code uses `support.compiled`; docs/architecture.md gives an overview."""
