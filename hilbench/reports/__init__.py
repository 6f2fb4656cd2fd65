"""What is made from sessions for people and other programs: reports, exports, comparisons."""
