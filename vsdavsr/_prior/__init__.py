"""Other people's networks, which draw the fine detail that the argument `prior` adds."""
