"""Scenarios over draws of the uncertain parameters: what each averts, how sure that is, and which parameter matters."""
