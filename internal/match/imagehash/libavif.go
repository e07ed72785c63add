package imagehash

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"io"
	"strings"
	"sync"
	_ "unsafe" // for go:linkname

	_ "github.com/gen2brain/avif" // holds libavifWasm
	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
)

// libavifWasm is gen2brain/avif's build of libavif and libaom, as gzipped WebAssembly.
//
// We run it ourselves, because avif.Decode is not safe for strangers' files:
//   - it lets the decoder take 4 GiB, whatever size the header claims;
//   - it cannot be cancelled;
//   - it never yields, so a garbage collection stops the whole proxy until the decode ends.
//
// The library has no option for any of these, and does not export the module. go:linkname is
// the only way to reach it without keeping a copy of the binary in this repository. If an
// upgrade renames the variable, TestAVIF fails.
//
// Importing the library has a second cost. Unless it is built with the tag nodynamic, its init
// function loads the system's libavif.so, which we never call. Releases are built with the tag.
//
//go:linkname libavifWasm github.com/gen2brain/avif.decodeWasm
var libavifWasm []byte

// libavif is compiled on first use, so it costs nothing until an AVIF arrives.
type libavif struct {
	once     sync.Once
	runtime  wazero.Runtime
	compiled wazero.CompiledModule
	err      error
}

func (l *libavif) compile() error {
	ctx := context.Background()
	unzipped, err := gzip.NewReader(bytes.NewReader(libavifWasm))
	if err != nil {
		return err
	}
	wasm, err := io.ReadAll(unzipped)
	if err != nil {
		return err
	}
	// Checking the context also lets Go's scheduler run. It makes decoding several times slower.
	l.runtime = wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCloseOnContextDone(true))
	if _, err := wasi_snapshot_preview1.Instantiate(ctx, l.runtime); err != nil {
		return err
	}
	l.compiled, err = l.runtime.CompileModule(ctx, wasm)
	return err
}

// fixedMemory is a module's memory, which cannot outgrow its capacity.
type fixedMemory []byte

func (m fixedMemory) Allocate(_, _ uint64) experimental.LinearMemory { return m }

func (m fixedMemory) Reallocate(size uint64) []byte {
	if size > uint64(cap(m)) {
		return nil
	}
	return m[:size]
}

func (fixedMemory) Free() {}

// sandbox is an instance of libavif that holds one file. It has no access to
// files, the network or our output.
type sandbox struct {
	module api.Module
	// Addresses and lengths in the module's memory.
	file, fileSize, fields uint64
}

// avifFields is the size of the width, height, bits and frames that libavif reports.
const avifFields = 4 * 4

// start returns a new sandbox that holds data, and cannot use more than memory bytes.
func (l *libavif) start(ctx context.Context, data []byte, memory int64) (*sandbox, error) {
	l.once.Do(func() { l.err = l.compile() })
	if l.err != nil {
		return nil, fmt.Errorf("load libavif: %w", l.err)
	}
	ctx = experimental.WithMemoryAllocator(ctx, make(fixedMemory, 0, memory))
	module, err := l.runtime.InstantiateModule(ctx, l.compiled, wazero.NewModuleConfig().WithName(""))
	if err != nil {
		return nil, err
	}
	s := &sandbox{module: module, fileSize: uint64(len(data))}
	var space []byte
	s.fields, space, err = s.alloc(ctx, avifFields+len(data))
	if err != nil {
		s.close(ctx)
		return nil, err
	}
	s.file = s.fields + avifFields
	copy(space[avifFields:], data)
	return s, nil
}

func (s *sandbox) close(ctx context.Context) { _ = s.module.Close(ctx) } // it holds only memory

// call runs a function that returns 0 on failure.
func (s *sandbox) call(ctx context.Context, name string, args ...uint64) (uint64, error) {
	results, err := s.module.ExportedFunction(name).Call(ctx, args...)
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), "\n") // a stack trace follows
		return 0, errors.New(cause)
	}
	if api.DecodeU32(results[0]) == 0 {
		return 0, fmt.Errorf("libavif's %s failed", name)
	}
	return uint64(api.DecodeU32(results[0])), nil
}

// alloc reserves memory in the module. It returns the address and the bytes there, which never move.
func (s *sandbox) alloc(ctx context.Context, size int) (uint64, []byte, error) {
	at, err := s.call(ctx, "malloc", uint64(size))
	if err != nil {
		return 0, nil, err
	}
	space, _ := s.module.Memory().Read(uint32(at), uint32(size))
	return at, space, nil
}

// callDecode calls the function decode of gen2brain/avif's lib/decode.c. headerOnly and allFrames are
// 0 or 1. delays and pixels are addresses.
func (s *sandbox) callDecode(ctx context.Context, headerOnly, allFrames, delays, pixels uint64) error {
	width, height, bits, frames := s.fields, s.fields+4, s.fields+8, s.fields+12
	_, err := s.call(ctx, "decode", s.file, s.fileSize, headerOnly, allFrames, width, height, bits, frames, delays, pixels)
	return err
}

// header reads the container without decoding any pixel.
func (s *sandbox) header(ctx context.Context) (avifHeader, error) {
	if err := s.callDecode(ctx, 1, 0, 0, 0); err != nil {
		return avifHeader{}, err
	}
	fields, _ := s.module.Memory().Read(uint32(s.fields), avifFields)
	field := func(i int) int { return int(binary.LittleEndian.Uint32(fields[4*i:])) }
	h := avifHeader{size: image.Pt(field(0), field(1)), bytesPerPixel: 4, frames: max(1, field(3))}
	if field(2) > 8 {
		h.bytesPerPixel = 8
	}
	return h, nil
}

// decode returns premultiplied RGBA frames, and a float64 of seconds for each. A
// frame that fails to decode is not reported, but its delay stays NaN.
func (s *sandbox) decode(ctx context.Context, h avifHeader) (pixels, delays []byte, err error) {
	at, space, err := s.alloc(ctx, h.frames*(8+h.bytesPerPixel*h.size.X*h.size.Y))
	if err != nil {
		return nil, nil, err
	}
	delays, pixels = space[:8*h.frames], space[8*h.frames:]
	for i := range delays {
		delays[i] = 0xff // eight of these are a NaN
	}
	allFrames := uint64(min(1, h.frames-1))
	return pixels, delays, s.callDecode(ctx, 0, allFrames, at, at+uint64(len(delays)))
}
