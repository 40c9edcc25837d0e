"""The strong join tree: exact at once, where its cliques fit in memory."""
