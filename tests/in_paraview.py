"""Run by pvpython: prints what ParaView finds in each .xdmf file, and draws the last as a user would first see it."""

import json
import sys

from paraview import servermanager
from paraview import simple as pv

*paths, picture = sys.argv[1:]
found = []
for path in paths:
    for reader in (pv.XDMFReader(FileNames=[path]), pv.Xdmf3ReaderS(FileName=[path]), pv.Xdmf3ReaderT(FileName=[path])):
        frames = []
        for time in reader.TimestepValues:
            reader.UpdatePipeline(time)
            data = servermanager.Fetch(reader)
            arrays = map(data.GetPointData().GetArray, range(data.GetPointData().GetNumberOfArrays()))
            ranges = {array.GetName(): array.GetRange(0) for array in arrays}
            frames.append(
                {"time": time, "cells": data.GetNumberOfCells(), "bounds": data.GetBounds(), "ranges": ranges}
            )
        found.append({"path": path, "frames": frames})
print("FOUND", json.dumps(found))

view = pv.CreateRenderView(ViewSize=[400, 300], OrientationAxesVisibility=0)
pv.GetAnimationScene().UpdateAnimationUsingDataTimeSteps()
pv.GetAnimationScene().AnimationTime = view.ViewTime = time
pv.ColorBy(pv.Show(reader, view), ("POINTS", "filling"))
view.CameraPosition = [-1, -1.3, -0.8]
pv.ResetCamera(view)
pv.SaveScreenshot(picture, view)
