"""Pictures, and the shapes in them."""

EXTENSIONS = {"images.raster.read": ".png .jpg .jpeg .gif .bmp .tif .tiff .webp .pbm .pgm .ppm .pnm"}
