"""Pictures, and the shapes in them."""

EXTENSIONS = {
    "images.raster.read": ".png .jpg .jpeg .jfif .gif .bmp .tif .tiff .webp .avif .heic .heif .pbm .pgm .ppm .pnm"
}
