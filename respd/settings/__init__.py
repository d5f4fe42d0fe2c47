"""Each setting, declared once: one module per measuring principle."""
