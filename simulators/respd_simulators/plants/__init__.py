"""One module per measuring principle, named as in the config and exporting the class `PLANT`."""
