"""Models in the PRISM language: text is parsed, checked into a `Program`, and then listed or stepped."""
