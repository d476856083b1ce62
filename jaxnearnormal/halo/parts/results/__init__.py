"""What a halo fit shows: its tables, its verdict, its text and figures, and its files."""
