"""The balance-gym command: a thin module per subcommand."""
