"""One module for each subcommand of `gridmimic`, each with a `main(argv)`."""
