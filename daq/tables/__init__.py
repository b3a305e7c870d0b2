"""The one reader of users' tables, and what it makes of them: sweeps, efficiency series and lifetimes."""
