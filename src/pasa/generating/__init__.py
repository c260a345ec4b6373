"""What serves `pasa generate`: prompts in, completions out, through any engine."""
