"""The `idsolve` command. Each subcommand has a module with `register` and `run`, listed in `main`."""
