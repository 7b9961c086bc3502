"""Tables, plots, the HTML report and saved fits."""
