"""What turns features into poses, and what such programs need from us."""
