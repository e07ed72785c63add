// Package tesseract reads the text in a picture by running the Tesseract program.
//
// Tesseract is a large C++ program, and strangers choose the pictures. So it gets only plain grey
// pixels through a pipe, none of the gate's environment, and limits on its time and memory.
package tesseract

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
)

const (
	program = "tesseract"

	maxTime   = 20 * time.Second
	maxMemory = 768 << 20 // of address space, which includes its libraries and language data
	// maxOutput is several times the text of a full page of small print.
	maxOutput = 64 << 10
)

var (
	// ErrNotInstalled is returned if the program is not on the PATH.
	ErrNotInstalled = errors.New("the program tesseract is not installed")
	// ErrTooSlow is returned for a picture that was not read within the time limit.
	ErrTooSlow = errors.New("tesseract took too long")
)

// Check returns an error that says what to install, unless Tesseract can read all the languages.
func Check(ctx context.Context, languages []string) error {
	listing, err := run(ctx, nil, "--list-langs")
	if errors.Is(err, ErrNotInstalled) {
		return fmt.Errorf("%w; on Debian or Ubuntu, run: apt install tesseract-ocr %s", err, packagesOf(languages))
	}
	if err != nil {
		return err
	}

	installed := strings.Split(listing, "\n")
	missing := slices.DeleteFunc(slices.Clone(languages), func(name string) bool { return slices.Contains(installed, name) })
	if len(missing) > 0 {
		return fmt.Errorf("tesseract has no data for %s; on Debian or Ubuntu, run: apt install %s",
			strings.Join(missing, " and "), packagesOf(missing))
	}
	return nil
}

// packagesOf returns the names of Debian's packages for languages, such as tesseract-ocr-chi-sim for chi_sim.
func packagesOf(languages []string) string {
	var names []string
	for _, language := range languages {
		names = append(names, "tesseract-ocr-"+strings.ReplaceAll(language, "_", "-"))
	}
	return strings.Join(names, " ")
}

// Read returns the text in a picture as one line. The caller must bound how many calls run at once.
func Read(ctx context.Context, picture *image.Gray, languages []string) (string, error) {
	output, err := run(ctx, asPGM(picture), "stdin", "stdout", "-l", strings.Join(languages, "+"))
	if err != nil {
		return "", err
	}
	return joinWords(output), nil
}

// asPGM encodes a picture in Netpbm's binary grey format, which is a short header and then the pixels.
func asPGM(picture *image.Gray) io.Reader {
	size := picture.Rect.Size()
	parts := []io.Reader{strings.NewReader(fmt.Sprintf("P5\n%d %d\n255\n", size.X, size.Y))}
	if picture.Stride == size.X {
		return io.MultiReader(parts[0], bytes.NewReader(picture.Pix[:size.X*size.Y]))
	}
	for y := range size.Y {
		parts = append(parts, bytes.NewReader(picture.Pix[y*picture.Stride:][:size.X]))
	}
	return io.MultiReader(parts...)
}

// run runs the program within its limits, and returns what it printed. input may be nil.
func run(ctx context.Context, input io.Reader, args ...string) (string, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, maxTime, ErrTooSlow)
	defer cancel()

	var output, messages limitedBuffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = environment(), &output, &messages, time.Second
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return "", err
	}
	err = cmd.Start()
	if errors.Is(err, exec.ErrNotFound) {
		return "", ErrNotInstalled
	}
	if err != nil {
		return "", fmt.Errorf("start tesseract: %w", err)
	}

	// Go cannot set limits before a program starts, so they are set before it gets the picture.
	limitErr := limit(cmd.Process.Pid)
	if limitErr == nil && input != nil {
		_, _ = io.Copy(stdin, input) // this fails only if the program has ended, and Wait then says why
	}
	_ = stdin.Close()

	err = cmd.Wait()
	switch {
	case limitErr != nil:
		return "", fmt.Errorf("limit the memory of tesseract: %w", limitErr)
	case err != nil && ctx.Err() != nil:
		return "", context.Cause(ctx)
	case err != nil:
		return "", fmt.Errorf("tesseract failed: %w: %s", err, clip.Line(clip.Start(string(messages.data), 200)))
	}
	return string(output.data), nil
}

// environment returns the program's variables. It leaves out the gate's own, which may hold secrets.
func environment() []string {
	variables := []string{"OMP_THREAD_LIMIT=1"} // otherwise each run takes four processors
	if folder := os.Getenv("TESSDATA_PREFIX"); folder != "" {
		variables = append(variables, "TESSDATA_PREFIX="+folder)
	}
	return variables
}

// limitedBuffer keeps the first maxOutput bytes that are written to it.
type limitedBuffer struct{ data []byte }

func (b *limitedBuffer) Write(p []byte) (int, error) {
	b.data = append(b.data, p[:min(len(p), maxOutput-len(b.data))]...)
	return len(p), nil
}
