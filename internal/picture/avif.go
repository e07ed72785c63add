package picture

import (
	"bytes"
	"image"

	"github.com/gen2brain/avif"
)

type avifDecoder struct{}

func (*avifDecoder) open(data []byte) (source, error) {
	config, err := avif.DecodeConfig(bytes.NewReader(data))
	return source{size: image.Pt(config.Width, config.Height), depth: 24, play: decodeWith(avif.Decode, data).play}, err
}
