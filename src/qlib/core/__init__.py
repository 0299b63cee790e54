"""What the methods share. Its own modules are plain, and any other may import them."""
