"""From bytes to sheets: text, LaTeX, Excel, FITS and VizieR."""
