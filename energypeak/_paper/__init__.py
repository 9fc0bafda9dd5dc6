"""The study of arXiv:1309.4776, made again."""
