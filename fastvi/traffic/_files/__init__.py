"""The files of traffic studies, read into plain arrays. The public readers make networks of those.

`text` decodes a file, `layout` finds the heading and the delimiter of a table by the words in `headings`, and
`table` reads its cells as `columns`. `tntp` splits text at blanks. Each other module reads one kind of file.
"""
