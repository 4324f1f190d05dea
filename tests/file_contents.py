"""Reading matrices from the contents of a file, without the file."""

import io

from betheperm.matrix_files import read_stream
from betheperm.matrix_files.reading import Reading


def read_with_notes(contents, **options):
    """The matrices by name, and the lines on what was passed over."""
    data = contents.encode() if isinstance(contents, str) else contents
    reading = Reading(**options)
    return dict(read_stream(io.BytesIO(data), "file", reading)), reading.notes()


def read(contents, **options):
    matrices, _ = read_with_notes(contents, **options)
    return list(matrices.values())


def saved(save, *arrays, **options):
    save(stream := io.BytesIO(), *arrays, **options)
    return stream.getvalue()
