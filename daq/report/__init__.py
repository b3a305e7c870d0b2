"""Shows a `Result`, or a campaign around one, as text, figures and pages. It only reads."""
