"""Systems typed as equations: parse the text, check it, and generate code."""
