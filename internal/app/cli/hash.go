package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/textfile"
	"fedigate/internal/config"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/web/fetch"
)

// hashOutput is what `hash --json` prints.
type hashOutput struct {
	Fingerprint string `json:"fingerprint,omitempty"`
	PDQ         string `json:"pdq,omitempty"`
	// Hash is the "p:" hash.
	Hash    string   `json:"hash"`
	Automod string   `json:"lemmyautomod"`
	Flat    bool     `json:"flat"`
	QR      []string `json:"qr,omitempty"`
}

func hashesOf(p *imagehash.Print) hashOutput {
	h := hashOutput{Hash: p.Perceptual().String(), Automod: p.Automod().String(), Flat: p.Flat(), QR: p.QR()}
	if !h.Flat {
		h.Fingerprint = p.Hash().String()
	}
	if pdq, ok := p.PDQ(); ok {
		h.PDQ = strings.TrimPrefix(pdq.String(), "pdq:") // other programs know only the digits
	}
	return h
}

func (a *app) hash() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "hash FILE|URL",
		Short: "Print a picture's fingerprint and other hashes, for image.like",
		Args:  cobra.ExactArgs(1),
	}
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		data, err := a.readPicture(ctx, args[0], cmd.Flags().Changed("config"))
		if err != nil {
			return err
		}
		p, err := imagehash.NewDecoder().Print(ctx, data, true)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		h := hashesOf(p)
		if h.Flat {
			fmt.Fprintln(a.err, "warning: the picture is flat, so it matches nothing")
		}
		if asJSON {
			return json.NewEncoder(a.out).Encode(h)
		}
		// One hash alone goes to standard output, so that it can be appended to a list.
		_, err = fmt.Fprintln(a.out, p.Hash())
		if !h.Flat {
			fmt.Fprintln(a.err, "Short hash:", h.Hash)
		}
		if h.PDQ != "" {
			fmt.Fprintln(a.err, "PDQ hash:", h.PDQ)
		}
		for _, text := range h.QR {
			fmt.Fprintln(a.err, "QR code:", clip.Line(text))
		}
		return err
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, with LemmyAutomod's hash and the text of QR codes")
	return cmd
}

// readPicture needs no configuration, but takes its [fetch] table if there is one.
func (a *app) readPicture(ctx context.Context, arg string, configNamed bool) ([]byte, error) {
	if domain.Of(arg) == "" {
		return textfile.ReadBytes(arg, imagehash.MaxBytes)
	}
	options := fetch.Options{UserAgent: "fedigate/" + buildinfo.Version(), Now: a.now}
	_, statErr := os.Stat(a.configPath)
	if configNamed || !errors.Is(statErr, os.ErrNotExist) {
		settings, err := config.Read(a.configPath).Locations()
		if err != nil {
			return nil, err
		}
		options.Routes, options.Proxy = settings.Fetch.Routes, settings.Fetch.Proxy
	}
	client := fetch.New(options)
	defer client.Close()
	resp, err := client.Do(ctx, fetch.Request{URL: arg, Want: fetch.Any, MaxBytes: imagehash.MaxBytes})
	return resp.Body, err
}
