"""Byte links to instruments, and the discipline of asking over them."""
