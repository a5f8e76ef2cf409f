"""A server on loopback that stands in for TemplateFlow's, to test the images without a network.

It makes up a tiny file for each name: an atlas has the labels of the real one, in no real places.
Run as a script, it prints its address and serves until it is ended.
"""

import gzip
import re
from http.server import BaseHTTPRequestHandler, HTTPServer

import nibabel as nib
import numpy as np

REGIONS = {"HOCPAL": 96, "HOCPA": 48, "HOSPA": 21}
SIDE, MILLIMETRES = 16, 4


def stand_in(name: str) -> bytes:
    if name.endswith(".surf.gii"):
        points = nib.gifti.GiftiDataArray(np.eye(3, dtype=np.float32), "pointset")
        faces = nib.gifti.GiftiDataArray(np.array([[0, 1, 2]], np.int32), "triangle")
        return nib.GiftiImage(darrays=[points, faces]).to_bytes()
    parcels, atlas = re.search(r"(\d+)Parcels", name), re.search(r"atlas-([^_]+)", name)
    count = int(parcels[1]) if parcels else REGIONS[atlas[1]] if atlas else 100
    labels = (np.arange(SIDE**3) * (count + 1) // SIDE**3).astype(np.int16)
    affine = nib.affines.from_matvec(MILLIMETRES * np.eye(3), [-MILLIMETRES * SIDE / 2] * 3)
    return gzip.compress(nib.Nifti1Image(labels.reshape([SIDE] * 3), affine).to_bytes())


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        content = stand_in(self.path.rpartition("/")[2])
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)


def make_server() -> tuple[HTTPServer, str]:
    server = HTTPServer(("127.0.0.1", 0), _Handler)
    return server, f"http://127.0.0.1:{server.server_port}"


if __name__ == "__main__":
    server, address = make_server()
    print(address, flush=True)
    server.serve_forever()
