"""Pictures and the HTML report. Matplotlib is imported only when one is drawn."""
