"""Jump linear systems and their moments. They know nothing of links or controllers."""
