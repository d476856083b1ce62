"""How programs are compiled, kept and run, whatever they compute."""
