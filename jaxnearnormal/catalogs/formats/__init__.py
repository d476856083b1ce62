"""From bytes to sheets: text, LaTeX, Excel, FITS, HDF5, Parquet and VizieR."""
