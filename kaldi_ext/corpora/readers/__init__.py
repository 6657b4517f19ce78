"""One module for each form in which people keep speech. `forms` lists them."""
