"""The upper bound: a relaxation, mini-buckets with cost shifting, and exact first stages."""
