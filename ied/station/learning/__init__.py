"""What the stored events say of the line's speed. See docs/learning.md."""
