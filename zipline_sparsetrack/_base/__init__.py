"""What every layer may use: options, findings, files, symbols, sessions and currencies."""
