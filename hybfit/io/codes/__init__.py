"""What hybfit knows of other codes' files: a module for each code, or a function in `text_formats`.

To read another code's Δ, write a function `read(content, request) -> Raw | None`, and add it to
`TEXT_READERS` or `HDF5_READERS` in `hybfit.io.read`. `content` is a `TableFile` or the open HDF5 file, and
`request` has the user's options. The first reader that does not give None has read the file, so it must go by
more than chance can give. Any other file is read as a plain table or a bare array.
"""
