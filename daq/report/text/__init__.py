"""Results as headings, sentences and tables, which the terminal, the monitor and the report all show."""
