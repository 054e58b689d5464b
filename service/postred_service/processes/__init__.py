"""Starting and supervising the processes of `postred serve`."""
