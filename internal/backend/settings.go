package backend

import "context"

// SettingsChecker is a Backend with Options that name something on the server.
type SettingsChecker interface {
	// CheckSettings compares the Options with the server, and changes nothing. It returns a
	// SettingError for a setting that cannot work. Any other error is only worth a warning.
	CheckSettings(ctx context.Context) error
}

// SettingError says which setting is wrong, and why.
type SettingError string

func (e SettingError) Error() string { return string(e) }
