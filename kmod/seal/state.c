// SPDX-License-Identifier: GPL-2.0-only
/* Finding a file's seal, and opening and closing it. */
#include "seal.h"

#include <linux/crc32.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#include <linux/slab.h>
#include <linux/uio.h>

static struct qufs_mount *mount_of(const struct qufs_seal *seal)
{
	return qufs_mount(seal->inode->i_sb);
}

static struct dentry *look_up(const struct qufs_seal *seal)
{
	const struct inode *lower = qufs_lower_inode(seal->inode);
	const struct cred *caller = override_creds(mount_of(seal)->mounter);
	struct dentry *file;
	char name[32];

	file = lookup_positive_unlocked(name, mount_of(seal)->seals.dentry,
					scnprintf(name, sizeof(name), QUFS_SEAL_NAME_FORMAT,
						  (u64)lower->i_ino, lower->i_generation));
	revert_creds(caller);
	if (IS_ERR(file) || d_is_reg(file))
		return file;
	dput(file);
	return ERR_PTR(-ENOENT);
}

static struct file *open_file(const struct qufs_seal *seal, struct dentry *file)
{
	const struct path path = { .mnt = mount_of(seal)->seals.mnt, .dentry = file };

	return qufs_mount_open(mount_of(seal), &path, O_RDONLY | O_LARGEFILE | O_NOATIME, NULL);
}

static int read_header(struct file *file, loff_t offset, struct qufs_seal_header *header)
{
	const size_t skipped = sizeof(header->checksum);
	struct kvec vector = { header, sizeof(*header) };
	struct kiocb request;
	struct iov_iter to;
	ssize_t length;

	init_sync_kiocb(&request, file);
	request.ki_pos = max_t(loff_t, offset, 0);
	iov_iter_kvec(&to, ITER_DEST, &vector, 1, sizeof(*header));
	length = filemap_read(&request, &to, 0);
	if (length == -ENOMEM || length == -EINTR)
		return -ENOMEM;
	if (length != sizeof(*header) || le16_to_cpu(header->version) != QUFS_SEAL_VERSION ||
	    le32_to_cpu(header->checksum) !=
		    ~__crc32c_le(~0U, (u8 *)header + skipped, sizeof(*header) - skipped))
		return -ESTALE;
	return 0;
}

static bool fits(const struct qufs_seal_header *header, const struct inode *lower)
{
	const struct timespec64 ctime = inode_get_ctime(lower);

	return le64_to_cpu(header->inode) == lower->i_ino &&
	       le32_to_cpu(header->generation) == lower->i_generation &&
	       le64_to_cpu(header->size) == i_size_read(lower) &&
	       le64_to_cpu(header->ctime_ns) == timespec64_to_ns(&ctime) && !IS_DAX(lower) &&
	       IS_ALIGNED(le64_to_cpu(header->sums | header->stride | header->spare_sums),
			  sizeof(u32));
}

/* Fails with -ESTALE if the seal is damaged, or is not of the file as it is now. */
static int read_sums(const struct qufs_seal *seal, struct dentry *dentry, struct qufs_sums *sums)
{
	struct file *file = open_file(seal, dentry);
	struct qufs_seal_header header;
	int error;

	if (IS_ERR(file))
		return PTR_ERR(file) == -ENOMEM ? -ENOMEM : -ESTALE;
	error = read_header(file, 0, &header);
	if (error == -ESTALE)
		error = read_header(file, i_size_read(d_inode(dentry)) - sizeof(header), &header);
	fput(file);
	if (error || !fits(&header, qufs_lower_inode(seal->inode)))
		return error ?: -ESTALE;
	*sums = (struct qufs_sums){ dentry, le64_to_cpu(header.size), le64_to_cpu(header.sums),
				    le64_to_cpu(header.stride), le64_to_cpu(header.spare_sums) };
	return 0;
}

/* Takes the reference in @sums. The stamp is from before the header was compared. */
static void take_effect(struct qufs_seal *seal, const struct qufs_sums *sums, u64 stamp)
{
	qufs_inode_refresh(seal->inode);
	spin_lock(&seal->state_lock);
	seal->sums = *sums;
	seal->stamp = stamp;
	seal->edits = seal->range_count = 0;
	WRITE_ONCE(seal->verifies, true);
	spin_unlock(&seal->state_lock);
}

/* A directory of seals that cannot be read leaves the files usable, and unverified. */
static int load(struct qufs_seal *seal)
{
	const u64 stamp = qufs_seal_stamp(qufs_lower_inode(seal->inode));
	struct dentry *file = look_up(seal);
	struct qufs_sums sums;
	int error;

	if (IS_ERR(file))
		return PTR_ERR(file) == -ENOMEM ? -ENOMEM : 0;
	seal->exists = true;
	if ((d_inode(file)->i_mode & S_IRWXUGO) == QUFS_SEAL_MODE_OPEN) {
		dput(file);
		return 0;
	}
	error = read_sums(seal, file, &sums);
	if (!error)
		take_effect(seal, &sums, stamp);
	else if (error == -ESTALE)
		seal->sums.file = file; /* a writer has to open it all the same */
	else
		dput(file);
	return error == -ESTALE ? 0 : error;
}

static struct qufs_seal *create(struct inode *inode)
{
	struct qufs_seal *seal = kzalloc(sizeof(*seal), GFP_KERNEL_ACCOUNT), *earlier;

	if (!seal)
		return NULL;
	seal->inode = inode;
	mutex_init(&seal->lock);
	spin_lock_init(&seal->state_lock);
	seal->range_count = QUFS_SEAL_RANGES_UNKNOWN;
	inode->i_data.a_ops = &qufs_verified_page_operations;
	earlier = cmpxchg(&qufs_inode(inode)->seal, NULL, seal);
	if (earlier)
		kfree(seal);
	return earlier ?: seal;
}

struct qufs_seal *qufs_seal_load(struct inode *inode)
{
	const struct qufs_inode *info = qufs_inode(inode);
	struct qufs_seal *seal;
	int error = 0;

	if (!S_ISREG(inode->i_mode) || info->generated || info->served)
		return NULL;
	seal = smp_load_acquire(&info->seal) ?: create(inode);
	if (!seal)
		return ERR_PTR(-ENOMEM);
	if (smp_load_acquire(&seal->loaded))
		return seal;
	mutex_lock(&seal->lock);
	if (!seal->loaded)
		error = load(seal);
	smp_store_release(&seal->loaded, !error);
	mutex_unlock(&seal->lock);
	return error ? ERR_PTR(error) : seal;
}

void qufs_seal_free(struct qufs_seal *seal)
{
	if (!seal)
		return;
	dput(seal->sums.file);
	kfree(seal);
}

int qufs_seal_get_sums(struct qufs_seal *seal, struct qufs_sums *sums)
{
	int error = -ESTALE;

	spin_lock(&seal->state_lock);
	if (qufs_seal_holds(seal)) {
		*sums = seal->sums;
		dget(sums->file);
		error = 0;
	}
	spin_unlock(&seal->state_lock);
	return error;
}

static int set_mode(const struct qufs_seal *seal, struct dentry *file, umode_t mode)
{
	struct iattr change = { .ia_valid = ATTR_MODE, .ia_mode = S_IFREG | mode };
	struct qufs_mount *mount = mount_of(seal);
	const struct cred *caller;
	int error = mnt_want_write(mount->seals.mnt);

	if (error)
		return error;
	caller = override_creds(mount->mounter);
	inode_lock(d_inode(file));
	error = notify_change(&nop_mnt_idmap, file, &change, NULL);
	inode_unlock(d_inode(file));
	revert_creds(caller);
	mnt_drop_write(mount->seals.mnt);
	return error;
}

/* If the sync fails, the seal counts as closed, since the disk may have it so. */
int qufs_seal_open(struct qufs_seal *seal)
{
	struct dentry *dentry = seal->sums.file;
	struct file *file;
	int error;

	if (!dentry)
		return 0;
	file = open_file(seal, dentry);
	if (IS_ERR(file))
		return PTR_ERR(file);
	error = set_mode(seal, dentry, QUFS_SEAL_MODE_OPEN) ?: vfs_fsync(file, false);
	fput(file);
	if (error) {
		set_mode(seal, dentry, QUFS_SEAL_MODE_CLOSED);
		return error;
	}
	spin_lock(&seal->state_lock);
	WRITE_ONCE(seal->verifies, false);
	seal->sums.file = NULL;
	spin_unlock(&seal->state_lock);
	dput(dentry);
	return 0;
}

int qufs_seal_close(struct qufs_seal *seal)
{
	const u64 stamp = qufs_seal_stamp(qufs_lower_inode(seal->inode));
	struct qufs_sums sums;
	struct dentry *file;
	int error;

	if (seal->sums.file)
		return -ESTALE;
	file = look_up(seal);
	if (IS_ERR(file))
		return PTR_ERR(file);
	seal->exists = true;
	error = read_sums(seal, file, &sums) ?: set_mode(seal, file, QUFS_SEAL_MODE_CLOSED);
	if (error)
		dput(file);
	else
		take_effect(seal, &sums, stamp);
	return error;
}

int qufs_seal_break(struct qufs_seal *seal)
{
	int error;

	if (!seal)
		return 0;
	if (mutex_lock_killable(&seal->lock))
		return -EINTR;
	error = qufs_seal_open(seal);
	mutex_unlock(&seal->lock);
	if (!error && seal->inode->i_data.nrpages)
		invalidate_mapping_pages(&seal->inode->i_data, 0, -1);
	return error;
}
