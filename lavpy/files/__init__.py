"""Files, pasted text and other libraries' tables → a DataFrame."""
